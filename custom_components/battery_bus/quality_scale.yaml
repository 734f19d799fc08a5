rules:
  # Bronze
  action-setup: done
  appropriate-polling:
    status: done
    comment: >-
      The battery is polled once a second, because the high-voltage protocol, alarms and energy counting
      need that rate. States are written every 10 s.
  brands: done
  common-modules: done
  config-flow: done
  config-flow-test-coverage: done
  dependency-transparency:
    status: done
    comment: The protocol library is open source inside the integration. Its dependencies come from PyPI.
  docs-actions: done
  docs-conditions:
    status: exempt
    comment: The integration has no conditions of its own.
  docs-high-level-description: done
  docs-installation-instructions: done
  docs-removal-instructions: done
  docs-triggers:
    status: exempt
    comment: The integration has no triggers of its own. Automations use its entities and blueprints.
  entity-event-setup: done
  entity-unique-id: done
  has-entity-name: done
  runtime-data: done
  test-before-configure: done
  test-before-setup:
    status: exempt
    comment: >-
      Automations must be able to report a battery that is silent at start. So the entry loads anyway,
      `connected` is off and gives the reason, and the connection is retried. Set-up does fail if a setting
      is invalid, or if the Modbus port is already open with other line settings.
  unique-config-entry: done

  # Silver
  action-exceptions: done
  config-entry-unloading: done
  docs-configuration-parameters: done
  docs-installation-parameters: done
  entity-unavailable: done
  integration-owner:
    status: todo
    comment: The project has no public address yet, and so no account to name as code owner.
  log-when-unavailable: done
  parallel-updates: done
  reauthentication-flow:
    status: exempt
    comment: Neither CAN nor Modbus has authentication.
  test-coverage: done

  # Gold
  devices: done
  diagnostics: done
  discovery:
    status: done
    comment: USB adapters are discovered if their USB IDs are not shared with other kinds of device.
  discovery-update-info:
    status: exempt
    comment: Only USB adapters are discovered, and they are stored under a name that does not change.
  docs-data-update: done
  docs-examples: done
  docs-known-limitations: done
  docs-supported-devices: done
  docs-supported-functions: done
  docs-troubleshooting: done
  docs-use-cases: done
  dynamic-devices: done
  entity-category: done
  entity-device-class: done
  entity-disabled-by-default: done
  entity-translations: done
  exception-translations: done
  icon-translations: done
  reconfiguration-flow: done
  repair-issues: done
  stale-devices:
    status: done
    comment: Silence does not prove that a battery is gone, so the owner deletes its device.

  # Platinum
  async-dependency:
    status: done
    comment: >-
      The library is asyncio throughout. Vendor drivers that python-can offers only as blocking calls run
      in a thread of their own, and netlink requests in the executor.
  inject-websession:
    status: exempt
    comment: The integration makes no HTTP requests.
  strict-typing: done
