"""A real Home Assistant in a process of its own, on loopback and past onboarding."""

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
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def until(check: Callable[[], Awaitable[Result]], what: str, seconds: float = 120) -> Result:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(aiohttp.ClientError):
            if result := await check():
                return result
        await asyncio.sleep(0.25)
    raise RuntimeError(f"gave up waiting for {what}")


def end(process: subprocess.Popen[Any]) -> None:
    process.terminate()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class RealHomeAssistant:
    """Holds a copy of the integration's folder and nothing else of the project, as after HACS."""

    def __init__(
        self, folder: Path, port: int, python: str = sys.executable, *, installs: bool = False
    ) -> None:
        self.folder, self.url = folder, f"http://127.0.0.1:{port}"
        self.log = folder / "output.log"
        self.process: subprocess.Popen[bytes] | None = None
        self._command = [
            python,
            "-I",
            "-m",
            "homeassistant",
            "-c",
            str(folder),
            *([] if installs else ["--skip-pip"]),
        ]
        self._token = ""

        shutil.copytree(INTEGRATION, folder / "custom_components" / "battery_bus")
        (folder / "configuration.yaml").write_text(CONFIGURATION)
        (folder / "automations.yaml").write_text("[]")
        (folder / ".storage").mkdir()
        self._store("onboarding", 4, {"done": ["user", "core_config", "analytics", "integration"]})
        self._store("auth", 1, {"users": [OWNER], "groups": [], "credentials": [], "refresh_tokens": []})
        # An `http:` block in YAML would only be on trial, with port 8123 on all interfaces behind it.
        self._store("http", 1, {"server_host": ["127.0.0.1"], "server_port": port})

    def _store(self, key: str, version: int, data: object) -> None:
        (self.folder / ".storage" / key).write_text(
            json.dumps({"version": version, "key": key, "data": data})
        )

    async def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = process = subprocess.Popen(  # noqa: ASYNC220
                self._command, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

        async def running() -> bool:
            if process.poll() is not None:
                raise RuntimeError(f"Home Assistant stopped:\n{self.log.read_text()[-2000:]}")
            self._token = self._token or await self._log_in()
            return bool((await self.request("GET", "/api/config"))["state"] == "RUNNING")

        self._token = ""
        await until(running, "Home Assistant to start", 300)

    def stop(self) -> None:
        if self.process:
            end(self.process)

    async def renew_token(self) -> None:
        """A token lasts for half an hour."""
        self._token = await self._log_in()

    async def _log_in(self) -> str:
        client = {"client_id": f"{self.url}/"}
        request = {**client, "handler": ["trusted_networks", None], "redirect_uri": f"{self.url}/"}
        code = (await self.request("POST", "/auth/login_flow", json=request))["result"]
        grant = {**client, "grant_type": "authorization_code", "code": code}
        return str((await self.request("POST", "/auth/token", data=grant))["access_token"])

    async def request(self, method: str, path: str, **body: Any) -> Any:
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        async with aiohttp.request(
            method, self.url + path, headers=headers, raise_for_status=True, **body
        ) as reply:
            return await reply.json()

    async def command(self, kind: str, **fields: Any) -> Any:
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{self.url}/api/websocket") as socket,
        ):
            await socket.receive_json()
            await socket.send_json({"type": "auth", "access_token": self._token})
            await socket.receive_json()
            await socket.send_json({"id": 1, "type": kind, **fields})
            reply = await socket.receive_json()
        if not reply["success"]:
            raise RuntimeError(f"{kind}: {reply['error']}")
        return reply["result"]

    async def add_battery(self, connection: str, link: dict[str, Any], choices: dict[str, Any]) -> str:
        """Go through the config flow, as an owner would. Returns the entry's ID."""
        step = await self.request("POST", "/api/config/config_entries/flow", json={"handler": "battery_bus"})
        flow = f"/api/config/config_entries/flow/{step['flow_id']}"
        for answer in ({"next_step_id": connection}, link, choices):
            await self.request("POST", flow, json=answer)

        async def detected() -> Any:
            step = await self.request("GET", flow)
            return step["type"] == "form" and step

        if errors := (await until(detected, "the battery"))["errors"]:
            raise RuntimeError(f"no battery was found: {errors['base']}")
        return str((await self.request("POST", flow, json={}))["result"]["entry_id"])

    async def entities(self) -> dict[str, dict[str, str]]:
        """Entity IDs by address and key."""
        found: dict[str, dict[str, str]] = {}
        for entity in await self.command("config/entity_registry/list"):
            if entity["platform"] == "battery_bus" and not entity["disabled_by"]:
                _, address, key = entity["unique_id"].split("_", 2)
                found.setdefault(address, {})[key] = entity["entity_id"]
        return found

    async def state(self, entity_id: str) -> str:
        return str((await self.request("GET", f"/api/states/{entity_id}"))["state"])
