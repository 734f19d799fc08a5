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

mode: queued
max: 50

triggers:
  - trigger: state
    entity_id: !input connected
    to: "off"
    for: !input delay

variables:
  battery: "{{ device_name(trigger.entity_id) }}"
  message: "{{ battery }} has gone silent. Check the battery, the cable and the adapter."

actions:
  - sequence: !input notify
