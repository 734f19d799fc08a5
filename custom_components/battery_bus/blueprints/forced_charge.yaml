# Battery Bus, revision 2. Keep this line in an edited copy, or it is reported as outdated.
blueprint:
  name: "Battery Bus: act on a forced-charge request"
  description: >-
    Runs your actions when the battery asks to be charged at once, and when it stops asking. Losing the
    link or restarting does not end a request. A request that began or ended meanwhile is acted on
    afterwards, once.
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

mode: queued
max: 100

triggers:
  - trigger: state
    entity_id: !input request
    to: ["on", "off"]
  # These pick up what changed before this automation was running.
  - trigger: homeassistant
    event: start
  - trigger: event
    event_type: automation_reloaded

variables:
  request: !input request
  answer: "{{ trigger.to_state.state if trigger.platform == 'state' else states(request) }}"

actions:
  - condition: "{{ answer in ('on', 'off') }}"
  - action: battery_bus.remember
    data:
      automation: "{{ this.entity_id }}"
      subject: "{{ request }}"
      active: "{{ answer == 'on' }}"
    response_variable: memory
  - condition: "{{ memory.changed }}"
  - if: "{{ answer == 'on' }}"
    then: !input requested
    else: !input ended
