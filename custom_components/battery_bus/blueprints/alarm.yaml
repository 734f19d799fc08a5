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
max: 100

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
  - sequence: !input notify
