"""Runs Home Assistant on a configuration folder. It is run by Home Assistant's own Python.

The `hass` command would also start the front end, discovery and more, and install their packages.
This starts only what the configuration names, so nothing reaches beyond loopback.
"""

import asyncio
import logging
import signal
import sys
from datetime import timedelta
from pathlib import Path

from homeassistant import bootstrap, config, config_entries, core, loader, setup
from homeassistant.auth.const import GROUP_ID_USER
from homeassistant.auth.models import TOKEN_TYPE_LONG_LIVED_ACCESS_TOKEN
from homeassistant.components.network import util

# It would find its own address by asking for the route to a public one.
util.async_get_source_ip = lambda _: "127.0.0.1"


async def serve(folder):
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    settings = await config.async_hass_config_yaml(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, settings)
    await bootstrap.async_load_base_functionality(hass)
    await config.async_process_ha_core_config(hass, settings["homeassistant"])
    for domain in settings:
        assert await setup.async_setup_component(hass, domain, settings), domain
    await write_tokens(hass, folder)
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    await hass.async_start()
    await stop.wait()
    await hass.async_stop()


async def write_tokens(hass, folder):
    """The first user is the owner. Tidewatt's is no administrator."""
    for name in ("owner", "tidewatt"):
        if not (path := folder / f"{name}.token").exists():
            user = await hass.auth.async_create_user(name, group_ids=[GROUP_ID_USER])
            refresh = await hass.auth.async_create_refresh_token(
                user,
                client_name=name,
                token_type=TOKEN_TYPE_LONG_LIVED_ACCESS_TOKEN,
                access_token_expiration=timedelta(days=1),
            )
            path.write_text(hass.auth.async_create_access_token(refresh))


logging.basicConfig(level=logging.WARNING)
asyncio.run(serve(Path(sys.argv[1])))
