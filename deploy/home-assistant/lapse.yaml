# A blueprint for Home Assistant. Copy it to blueprints/automation/tidewatt/ in its configuration
# folder, and make one automation from it for each device. See docs/reference/home-assistant-devices.md.
blueprint:
  name: Let Tidewatt's commands lapse
  description: >-
    Tidewatt keeps a timer running while it commands a device. If Tidewatt stops, the timer runs
    out, and this puts the device back to what is safe.
  domain: automation
  input:
    timer:
      name: Timer
      description: The device's `timer` in Tidewatt's site file.
      selector:
        entity:
          domain: timer
    fallback:
      name: Fallback
      description: >-
        Return a battery to its own control, lift an inverter's limit, or set a charger to its safe
        current and switch it on.
      selector:
        action: {}

mode: restart

trigger:
  - platform: event
    event_type: timer.finished
    event_data:
      entity_id: !input timer
  # A restart may have lost the timer.
  - platform: homeassistant
    event: start

action:
  # The device may be unavailable at first. This ends as soon as Tidewatt is back.
  - repeat:
      while:
        - condition: state
          entity_id: !input timer
          state: idle
        - "{{ repeat.index <= 5 }}"
      sequence:
        - continue_on_error: true
          choose: []
          default: !input fallback
        - delay:
            minutes: 1
