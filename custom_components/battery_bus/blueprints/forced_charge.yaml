blueprint:
  name: "Battery Bus: act on a forced-charge request"
  description: >-
    Runs your actions when the battery asks to be charged at once, and when it stops asking. Losing the
    link or restarting does not end a request. If the battery still asks after a restart, the first
    actions run again.
  domain: automation
  input:
    request:
      name: Forced charge requested
      selector:
        entity:
          filter:
            integration: battery_bus
            domain: binary_sensor
    requested:
      name: When it is requested
      description: For example, start charging from the grid.
      default: []
      selector:
        action:
    ended:
      name: When the request ends
      default: []
      selector:
        action:

# One run lasts from a request to its end. A request that comes while the last is ending waits its turn.
mode: queued
max: 10
max_exceeded: silent

triggers:
  - trigger: state
    entity_id: !input request
    to: "on"
  # These pick up a request that began before this automation was running.
  - trigger: homeassistant
    event: start
  - trigger: event
    event_type: automation_reloaded

variables:
  request: !input request

actions:
  # A run that was queued only because the link came back finds its request over.
  - condition: >-
      {{ is_state(request, 'on') or (trigger.platform == 'state' and trigger.from_state is not none
      and trigger.from_state.state == 'off') }}
  - sequence: !input requested
  - wait_template: "{{ is_state(request, 'off') }}"
  - sequence: !input ended
