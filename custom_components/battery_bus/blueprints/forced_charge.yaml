# Battery Bus, revision 3. Keep this line in an edited copy, or it is reported as outdated.
# After a rollback, release 1.1.0 looks for the next line.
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
max: 10000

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
  # A retry has the trigger of the first attempt, and the request may have changed since.
  is_change: "{{ trigger.platform == 'state' and retry is not defined }}"
  # While the battery is silent, a retry goes on with what the first attempt heard.
  answer: >-
    {{ trigger.to_state.state if is_change
       else states(request) if has_value(request) else first_answer | default('unknown') }}
  # While this automation was switched off, its memory may have gone out of date.
  just_began: "{{ is_change and trigger.from_state is not none and trigger.from_state.state == 'off' }}"
  about:
    automation: "{{ this.entity_id }}"
    subject: !input request

actions:
  - choose:
      - conditions: "{{ answer == 'on' }}"
        sequence:
          - action: battery_bus.remember
            data: "{{ dict(about, active=true) }}"
            response_variable: memory
          - condition: "{{ memory.changed or just_began or (retry is defined and retry.is_remembered) }}"
          # On this event Battery Bus runs the automation again if the rest of the sequence fails.
          - event: battery_bus_attempt
            event_data:
              automation: "{{ this.entity_id }}"
              subject: !input request
              controls_charging: true
              variables: { first_answer: "on" }
              # What never started needs no end.
              if_failed: "{{ not memory.changed }}"
          - sequence: !input requested
      # The request is forgotten last, so that an end that a restart cuts short is run again.
      - conditions: "{{ answer == 'off' }}"
        sequence:
          - action: battery_bus.remember
            data: "{{ about }}"
            response_variable: memory
          - condition: "{{ memory.active }}"
          # On this event Battery Bus runs the automation again if the rest of the sequence fails.
          - event: battery_bus_attempt
            event_data:
              automation: "{{ this.entity_id }}"
              subject: !input request
              controls_charging: true
              variables: { first_answer: "off" }
              # A `stop` skips the last step.
              if_done: false
          - sequence: !input ended
          - action: battery_bus.remember
            data: "{{ dict(about, active=false) }}"
