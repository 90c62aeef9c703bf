# A simulated house, made of Home Assistant's own helpers and templates.
homeassistant:
  time_zone: America/Chicago
http:
  server_host: 127.0.0.1
  server_port: !include port.yaml
api:
websocket_api:

input_number:
  house_load: { min: 0, max: 20000, initial: 1000, unit_of_measurement: W }
  sun: { min: 0, max: 8000, initial: 0, unit_of_measurement: W }
  battery_setpoint: { min: -5000, max: 5000, step: 10, initial: 0, unit_of_measurement: W }
  battery_reserve: { min: 0, max: 100, initial: 10, unit_of_measurement: "%" }
  wallbox_limit: { min: 6, max: 32, initial: 32 }
  inverter_limit: { min: 0, max: 100, initial: 100, unit_of_measurement: "%" }
input_select:
  battery_mode: { options: [Self-consumption, Remote, Idle, Boost], initial: Self-consumption }
input_boolean:
  wallbox_enabled: { initial: true }
  car_present: { initial: false }
timer:
  tidewatt_battery: { restore: true }
  tidewatt_garage: { restore: true }

template:
  - number:
      - name: Wallbox current limit
        state: "{{ states('input_number.wallbox_limit') }}"
        min: 6
        max: 32
        step: 1
        set_value:
          service: input_number.set_value
          data: { entity_id: input_number.wallbox_limit, value: "{{ value }}" }
    binary_sensor:
      - name: Wallbox cable
        state: "{{ is_state('input_boolean.car_present', 'on') }}"
    sensor:
      - name: Wallbox current
        unit_of_measurement: A
        state: >-
          {{ states('input_number.wallbox_limit') | float
             * is_state('input_boolean.car_present', 'on')
             * is_state('switch.wallbox_charging', 'on') }}
      - name: Solar power
        unit_of_measurement: W
        state: >-
          {{ [states('input_number.sun') | float,
              80 * states('input_number.inverter_limit') | float] | min }}
      - name: Demand
        state: >-
          {{ states('input_number.house_load') | float - states('sensor.solar_power') | float(0)
             + 250 * states('sensor.wallbox_current') | float(0) }}
      # In kW, with discharge positive.
      - name: Battery power
        unit_of_measurement: kW
        state: >-
          {% set own = [-5000, states('sensor.demand') | float(0), 5000] | sort %}
          {{ {'Self-consumption': own[1], 'Idle': 0, 'Boost': -5000,
              'Remote': -(states('input_number.battery_setpoint') | float),
             }[states('input_select.battery_mode')] / 1000 }}
      - name: Battery level
        unit_of_measurement: "%"
        state: 50
      - name: Phone battery level
        unit_of_measurement: "%"
        state: 81
      - name: Grid power
        unit_of_measurement: W
        state: >-
          {{ states('sensor.demand') | float(0) - 1000 * states('sensor.battery_power') | float(0) }}
switch:
  - platform: template
    switches:
      wallbox_charging:
        value_template: "{{ is_state('input_boolean.wallbox_enabled', 'on') }}"
        turn_on: { service: input_boolean.turn_on, entity_id: input_boolean.wallbox_enabled }
        turn_off: { service: input_boolean.turn_off, entity_id: input_boolean.wallbox_enabled }

automation:
  - id: battery
    use_blueprint:
      path: tidewatt/lapse.yaml
      input:
        timer: timer.tidewatt_battery
        fallback:
          - service: input_select.select_option
            data: { entity_id: input_select.battery_mode, option: Self-consumption }
  - id: garage
    use_blueprint:
      path: tidewatt/lapse.yaml
      input:
        timer: timer.tidewatt_garage
        fallback:
          - service: number.set_value
            data: { entity_id: number.wallbox_current_limit, value: 6 }
          - service: switch.turn_on
            entity_id: switch.wallbox_charging
