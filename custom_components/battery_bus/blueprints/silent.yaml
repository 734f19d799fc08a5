# Battery Bus, revision 3. Keep this line in an edited copy, or it is reported as outdated.
# After a rollback, release 1.1.0 looks for the next line.
# Battery Bus, revision 2. Keep this line in an edited copy, or it is reported as outdated.
blueprint:
  name: "Battery Bus: notify when the battery goes silent"
  description: Tells you when a battery, or the link to it, has been gone for a while.
  domain: automation
  input:
    connected:
      name: Connection
      description: The "Connection" entity of each battery to watch.
      selector:
        entity:
          multiple: true
          filter:
            integration: battery_bus
            device_class: connectivity
    delay:
      name: For at least
      default: { minutes: 1 }
      selector:
        duration:
    notify:
      name: Notification
      description: What to do. The text to send is in the variable `message`.
      default:
        - action: persistent_notification.create
          data:
            title: Battery silent
            message: "{{ message }}"
      selector:
        action:

mode: parallel
max: 10000

triggers:
  - id: lasted
    trigger: state
    entity_id: !input connected
    to: "off"
    for: !input delay
  - &ended
    id: ended
    trigger: state
    entity_id: !input connected
    to: "on"
  # These pick up what began before this automation was running.
  - trigger: homeassistant
    event: start
  - trigger: event
    event_type: automation_reloaded

variables:
  watched: !input connected
  subjects: "{{ [trigger.entity_id] if trigger.entity_id is defined else [watched] | flatten }}"
  time_left: !input delay
  # While this automation was switched off, its memory may have gone out of date.
  just_began: >-
    {{ retry is not defined and trigger.get('id') == 'lasted' and trigger.from_state is not none
       and trigger.from_state.state not in ('unavailable', 'unknown') }}

actions:
  - variables:
      sorted: &sorted >-
        {{ {'bad': subjects | select('is_state', 'off') | list,
            'good': subjects | select('is_state', 'on') | list} }}
      over: "{{ subjects if trigger.get('id') == 'ended' else sorted.good }}"
      subjects: "{{ sorted.bad | reject('in', over) | list }}"
  - repeat:
      for_each: "{{ over }}"
      sequence:
        - action: battery_bus.remember
          data: { automation: "{{ this.entity_id }}", subject: "{{ repeat.item }}", active: false }
  # What was found at a start has to last as long as anything else.
  - repeat:
      while: "{{ trigger.entity_id is not defined and subjects | count > 0 and time_left != 0 }}"
      sequence:
        - wait_for_trigger: *ended
          timeout: "{{ time_left }}"
        - variables:
            subjects: "{{ subjects | reject('eq', wait.trigger and wait.trigger.entity_id) | list }}"
            time_left: "{{ wait.remaining }}"
  - variables:
      sorted: *sorted
  # A `stop` or a failure in the notification ends a run, so each of several batteries gets its own.
  - if: "{{ sorted.bad | count > 1 }}"
    then:
      - repeat:
          for_each: "{{ sorted.bad }}"
          sequence:
            - action: automation.trigger
              target: { entity_id: "{{ this.entity_id }}" }
              data:
                variables: &only_this { subjects: ["{{ repeat.item }}"], time_left: 0 }
      - stop: Each battery has had its own run.
  - repeat:
      for_each: "{{ sorted.bad }}"
      sequence:
        - action: battery_bus.remember
          data: { automation: "{{ this.entity_id }}", subject: "{{ repeat.item }}", active: true }
          response_variable: memory
        - condition: "{{ memory.changed or just_began or (retry is defined and retry.is_remembered) }}"
        - variables:
            battery: "{{ device_name(repeat.item) }}"
            message: "{{ battery }} has gone silent. Check the battery, the cable and the adapter."
        # On this event Battery Bus runs the automation again if the rest of the sequence fails.
        - event: battery_bus_attempt
          event_data:
            automation: "{{ this.entity_id }}"
            subject: "{{ repeat.item }}"
            if_failed: false
            variables: *only_this
        - sequence: !input notify
