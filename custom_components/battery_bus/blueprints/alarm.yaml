# Battery Bus, revision 3. Keep this line in an edited copy, or it is reported as outdated.
blueprint:
  name: "Battery Bus: notify on an alarm"
  description: Tells you which warning, protection or fault a battery has raised.
  domain: automation
  input:
    alarm:
      name: Alarm event
      description: The "Alarm" entity of each battery to watch.
      selector:
        entity:
          multiple: true
          filter:
            integration: battery_bus
            domain: event
    levels:
      name: Levels
      default: [alarm, protection, fault]
      selector:
        select:
          multiple: true
          options:
            - { value: alarm, label: Warnings }
            - { value: protection, label: Protections that have tripped }
            - { value: fault, label: Hardware faults }
    notify:
      name: Notification
      description: What to do. The text to send is in the variable `message`.
      default:
        - action: persistent_notification.create
          data:
            title: Battery alarm
            message: "{{ message }}"
      selector:
        action:

mode: queued
# Every stack of a large system can raise all of its flags at once.
max: 10000

triggers:
  # A start or a reload brings back the last event, which is not news.
  - trigger: state
    entity_id: !input alarm
    not_from: unavailable
    not_to: [unavailable, unknown]

variables:
  levels: !input levels
  battery: "{{ device_name(trigger.entity_id) }}"
  message: "{{ battery }}: {{ trigger.to_state.attributes.get('name') }}"

conditions:
  - "{{ trigger.from_state is not none }}"
  - "{{ trigger.to_state.attributes.get('event_type') == 'raised' }}"
  - "{{ trigger.to_state.attributes.get('level') in levels }}"

actions:
  # This changes nothing. It lets Home Assistant finish with the trigger, or the next event would come late.
  - action: battery_bus.remember
    data: { automation: "{{ this.entity_id }}", subject: "{{ trigger.entity_id }}" }
  - sequence:
      # On this event Battery Bus runs the automation again if the rest of the sequence fails.
      - event: battery_bus_attempt
        event_data:
          automation: "{{ this.entity_id }}"
      - sequence: !input notify
