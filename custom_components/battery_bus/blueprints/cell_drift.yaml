# Battery Bus, revision 3. Keep this line in an edited copy, or it is reported as outdated.
# After a rollback, release 1.1.0 looks for the next line.
# Battery Bus, revision 2. Keep this line in an edited copy, or it is reported as outdated.
blueprint:
  name: "Battery Bus: notify when cells drift apart"
  description: >-
    Tells you when the highest and the lowest cell stay far apart. Some spread is normal when a battery
    is nearly full or nearly empty.
  domain: automation
  input:
    spread:
      name: Cell voltage spread
      description: The "Cell voltage spread" entity of each battery to watch.
      selector:
        entity:
          multiple: true
          filter:
            integration: battery_bus
            device_class: voltage
    limit:
      name: Above
      default: 0.1
      selector:
        number:
          min: 0.01
          max: 1
          step: 0.005
          unit_of_measurement: V
          mode: box
    delay:
      name: For at least
      default: { minutes: 10 }
      selector:
        duration:
    notify:
      name: Notification
      description: What to do. The text to send is in the variable `message`.
      default:
        - action: persistent_notification.create
          data:
            title: Battery cells drift apart
            message: "{{ message }}"
      selector:
        action:

mode: parallel
max: 10000

triggers:
  - id: lasted
    trigger: numeric_state
    entity_id: !input spread
    above: !input limit
    value_template: >-
      {{ state.state | float(0) * {'μV': 1e-6, 'mV': 1e-3, 'kV': 1e3, 'MV': 1e6}
         .get(state.attributes.get('unit_of_measurement'), 1) }}
    for: !input delay
  - &ended
    id: ended
    trigger: numeric_state
    entity_id: !input spread
    below: !input limit
    value_template: >-
      {{ state.state | float(1e9) * {'μV': 1e-6, 'mV': 1e-3, 'kV': 1e3, 'MV': 1e6}
         .get(state.attributes.get('unit_of_measurement'), 1) }}
  # These pick up what began before this automation was running.
  - trigger: homeassistant
    event: start
  - trigger: event
    event_type: automation_reloaded

variables:
  watched: !input spread
  limit: !input limit
  subjects: "{{ [trigger.entity_id] if trigger.entity_id is defined else [watched] | flatten }}"
  time_left: !input delay
  # While this automation was switched off, its memory may have gone out of date.
  just_began: >-
    {{ retry is not defined and trigger.get('id') == 'lasted' and trigger.from_state is not none
       and trigger.from_state.state not in ('unavailable', 'unknown') }}

actions:
  - variables:
      sorted: &sorted >-
        {% set found = namespace(bad=[], good=[]) %}
        {% for subject in subjects if has_value(subject) %}
          {% set volts = states(subject) | float * {'μV': 1e-6, 'mV': 1e-3, 'kV': 1e3, 'MV': 1e6}
             .get(state_attr(subject, 'unit_of_measurement'), 1) %}
          {% set found.bad = found.bad + [subject] * (volts > limit) %}
          {% set found.good = found.good + [subject] * (volts < limit) %}
        {% endfor %}
        {{ {'bad': found.bad, 'good': found.good} }}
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
            message: "The cells of {{ battery }} are {{ states(repeat.item, with_unit=true) }} apart."
        # On this event Battery Bus runs the automation again if the rest of the sequence fails.
        - event: battery_bus_attempt
          event_data:
            automation: "{{ this.entity_id }}"
            subject: "{{ repeat.item }}"
            if_failed: false
            variables: *only_this
        - sequence: !input notify
