"""Runs a real Home Assistant in a process of its own, for the demo, the benchmarks and end-to-end tests."""

import asyncio
import json
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import aiohttp

INTEGRATION = Path(__file__).parent.parent / "custom_components" / "battery_bus"
CONFIGURATION = """
homeassistant:
  name: Home
  country: DE
  time_zone: UTC
  unit_system: metric
  auth_providers:
    - type: trusted_networks
      trusted_networks: [127.0.0.1]
      allow_bypass_login: true
energy:
history:
input_boolean:
logbook:
automation: !include automations.yaml
"""
OWNER = {
    "id": "owner",
    "name": "Demo",
    "group_ids": ["system-admin"],
    "is_owner": True,
    "is_active": True,
    "system_generated": False,
}

Result = TypeVar("Result")


def free_port(preferred: int = 0) -> int:
    """Return `preferred` if that loopback port is free, and otherwise any free port."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def wait_until(check: Callable[[], Awaitable[Result]], what: str, seconds: float = 120) -> Result:
    """Call `check` until its result is true, and return that result. `what` is named in the timeout error.

    HTTP errors count as "not yet", because Home Assistant may still be starting.
    """
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(aiohttp.ClientError):
            if result := await check():
                return result
        await asyncio.sleep(0.25)
    raise RuntimeError(f"gave up waiting for {what}")


def stop_process(process: subprocess.Popen[Any]) -> None:
    """Ask a process to end, and kill it if it is still there after 20 seconds."""
    process.terminate()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class RealHomeAssistant:
    """A Home Assistant that listens on loopback, is past onboarding, and lets anyone log in as its owner.

    Its configuration holds a copy of the integration's folder and nothing else of the project, as after an
    installation with HACS.
    """

    def __init__(
        self, folder: Path, port: int, python: str = sys.executable, *, installs_requirements: bool = False
    ) -> None:
        """Write a new configuration into `folder`, without starting Home Assistant yet."""
        self.folder = folder
        self.url = f"http://127.0.0.1:{port}"
        self.log = folder / "output.log"
        self.process: subprocess.Popen[bytes] | None = None
        self._command = [python, "-I", "-m", "homeassistant", "-c", str(folder)]
        if not installs_requirements:
            self._command.append("--skip-pip")
        self._token = ""

        shutil.copytree(INTEGRATION, folder / "custom_components" / "battery_bus")
        (folder / "configuration.yaml").write_text(CONFIGURATION)
        (folder / "automations.yaml").write_text("[]")
        (folder / ".storage").mkdir()
        self._write_storage("onboarding", 4, {"done": ["user", "core_config", "analytics", "integration"]})
        self._write_storage(
            "auth", 1, {"users": [OWNER], "groups": [], "credentials": [], "refresh_tokens": []}
        )
        # Home Assistant uses an `http:` block in YAML only on trial, and falls back to port 8123 on all
        # interfaces. Stored settings have no such fallback.
        self._write_storage("http", 1, {"server_host": ["127.0.0.1"], "server_port": port})

    def _write_storage(self, key: str, version: int, data: object) -> None:
        (self.folder / ".storage" / key).write_text(
            json.dumps({"version": version, "key": key, "data": data})
        )

    async def start(self) -> None:
        """Start the process, log in, and wait until Home Assistant has finished starting."""
        with self.log.open("ab") as log:
            process = subprocess.Popen(  # noqa: ASYNC220
                self._command, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        self.process = process

        async def is_running() -> bool:
            if process.poll() is not None:
                raise RuntimeError(f"Home Assistant stopped:\n{self.log.read_text()[-2000:]}")
            if not self._token:
                self._token = await self._log_in()
            config = await self.request("GET", "/api/config")
            return bool(config["state"] == "RUNNING")

        self._token = ""
        await wait_until(is_running, "Home Assistant to start", 300)

    def stop(self) -> None:
        """Stop the process, if one was started, and wait until it has ended."""
        if self.process:
            stop_process(self.process)

    async def renew_token(self) -> None:
        """Log in again, because an access token lasts for only half an hour."""
        self._token = await self._log_in()

    async def _log_in(self) -> str:
        """Log in as the owner, which needs no password on loopback, and return the access token."""
        client = {"client_id": f"{self.url}/"}
        request = {**client, "handler": ["trusted_networks", None], "redirect_uri": f"{self.url}/"}
        code = (await self.request("POST", "/auth/login_flow", json=request))["result"]
        grant = {**client, "grant_type": "authorization_code", "code": code}
        return str((await self.request("POST", "/auth/token", data=grant))["access_token"])

    async def request(self, method: str, path: str, **body: Any) -> Any:
        """Call the REST API and return the JSON reply. `body` is aiohttp's `json=` or `data=`."""
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        async with aiohttp.request(
            method, self.url + path, headers=headers, raise_for_status=True, **body
        ) as reply:
            return await reply.json()

    async def command(self, kind: str, **fields: Any) -> Any:
        """Send one websocket command on a new connection and return its result."""
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{self.url}/api/websocket") as websocket,
        ):
            await websocket.receive_json()  # auth_required
            await websocket.send_json({"type": "auth", "access_token": self._token})
            await websocket.receive_json()  # auth_ok
            await websocket.send_json({"id": 1, "type": kind, **fields})
            reply = await websocket.receive_json()
        if not reply["success"]:
            raise RuntimeError(f"{kind}: {reply['error']}")
        return reply["result"]

    async def add_battery(self, connection: str, link: dict[str, Any], choices: dict[str, Any]) -> str:
        """Go through the config flow as an owner would, and return the new entry's ID.

        `connection` is the choice in the menu. `link` answers the connection form, and `choices` the form
        about the battery.
        """
        step = await self.request("POST", "/api/config/config_entries/flow", json={"handler": "battery_bus"})
        flow = f"/api/config/config_entries/flow/{step['flow_id']}"
        for answer in ({"next_step_id": connection}, link, choices):
            await self.request("POST", flow, json=answer)

        async def form_after_detection() -> Any:
            step = await self.request("GET", flow)
            return step if step["type"] == "form" else None

        form = await wait_until(form_after_detection, "the battery")
        if form["errors"]:
            raise RuntimeError(f"no battery was found: {form['errors']['base']}")
        confirmed = await self.request("POST", flow, json={})
        return str(confirmed["result"]["entry_id"])

    async def entities(self) -> dict[str, dict[str, str]]:
        """Return the IDs of Battery Bus's enabled entities, by device address and then by key."""
        found: dict[str, dict[str, str]] = {}
        for entity in await self.command("config/entity_registry/list"):
            if entity["platform"] == "battery_bus" and not entity["disabled_by"]:
                _, address, key = entity["unique_id"].split("_", 2)
                found.setdefault(address, {})[key] = entity["entity_id"]
        return found

    async def state(self, entity_id: str) -> str:
        """Return an entity's present state, such as "on" or "50.0"."""
        reply = await self.request("GET", f"/api/states/{entity_id}")
        return str(reply["state"])
