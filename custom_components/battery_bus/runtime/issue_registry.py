"""Raises and withdraws our issues in Home Assistant's issue registry, and logs each change."""

from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from ..const import DOMAIN, LOGGER


@callback
def raise_issue(
    hass: HomeAssistant,
    kind: str,
    subject: str,
    *,
    placeholders: dict[str, str],
    fix_data: dict[str, str] | None = None,
    severity: ir.IssueSeverity = ir.IssueSeverity.WARNING,
    is_fixable: bool = True,
    is_persistent: bool = False,
) -> None:
    """Raise a repair issue, or update it if it is already raised.

    `kind` is the issue's translation key, and `subject` is the entry ID or file name that it is about.
    `placeholders` fill in its text. The flow in `repairs.py` receives `kind` and `fix_data`.
    """
    issue_id = _issue_id(kind, subject)
    existing = ir.async_get(hass).async_get_issue(DOMAIN, issue_id)
    # After a restart, the registry lists an earlier issue as inactive until it is raised again.
    if existing is None or not existing.active:
        LOGGER.debug("Raising the repair issue %s: %s", issue_id, placeholders)
    ir.async_create_issue(
        hass,
        DOMAIN,
        issue_id,
        data={"kind": kind, **(fix_data or {})},
        is_fixable=is_fixable,
        is_persistent=is_persistent,
        severity=severity,
        translation_key=kind,
        translation_placeholders=placeholders,
    )


@callback
def withdraw_issue(hass: HomeAssistant, kind: str, subject: str) -> None:
    """Withdraw a repair issue if it exists."""
    issue_id = _issue_id(kind, subject)
    if ir.async_get(hass).async_get_issue(DOMAIN, issue_id):
        LOGGER.debug("Withdrawing the repair issue %s", issue_id)
        ir.async_delete_issue(hass, DOMAIN, issue_id)


def _issue_id(kind: str, subject: str) -> str:
    return f"{kind}_{subject}"
