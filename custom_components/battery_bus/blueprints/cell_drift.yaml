blueprint:
  name: "Battery Bus: notify when cells drift apart"
  description: >-
    Tells you when the highest and the lowest cell stay far apart. Some spread is normal when a battery
    is nearly full or nearly empty.
  domain: automation
  input:
    spread:
      name: Cell voltage spread
      description: The "Cell voltage spread" entity of each battery to watch, shown in volts.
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

mode: queued
max: 50

triggers:
  - trigger: numeric_state
    entity_id: !input spread
    above: !input limit
    for: !input delay

variables:
  battery: "{{ device_name(trigger.entity_id) }}"
  message: "The cells of {{ battery }} are {{ states(trigger.entity_id, with_unit=true) }} apart."

actions:
  - sequence: !input notify
