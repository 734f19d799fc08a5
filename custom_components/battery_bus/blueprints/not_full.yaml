# Battery Bus, revision 3. Keep this line in an edited copy, or it is reported as outdated.
blueprint:
  name: "Battery Bus: remind me to charge the battery to full"
  description: >-
    LFP cells are balanced, and the state of charge is set right, only when the battery is full. This reminds
    you once a day while it has not been full for some time.
  domain: automation
  input:
    last_full:
      name: Last full
      description: The "Last full" entity of each battery or pack to watch.
      selector:
        entity:
          multiple: true
          filter:
            integration: battery_bus
            device_class: timestamp
    days:
      name: After
      default: 14
      selector:
        number: { min: 1, max: 365, unit_of_measurement: d, mode: box }
    time:
      name: Time of day
      default: "09:00:00"
      selector:
        time:
    notify:
      name: Notification
      description: What to do. The text to send is in the variable `message`.
      default:
        - action: persistent_notification.create
          data:
            notification_id: "{{ this.entity_id }}"
            title: Battery not full
            message: "{{ message }}"
      selector:
        action:

triggers:
  - trigger: time
    at: !input time

variables:
  watched: !input last_full
  days: !input days
  # A battery that has never been seen full counts from when a full charge would first have been noticed.
  overdue: >-
    {% set found = namespace(names=[]) %}
    {% for entity in [watched] | flatten %}
      {% set since = as_timestamp(states(entity), none) or as_timestamp(state_attr(entity, 'watched_since') or '', none) %}
      {% if since and now().timestamp() - since >= days * 86400 %}
        {% set found.names = found.names + [device_name(entity)] %}
      {% endif %}
    {% endfor %}
    {{ found.names }}

conditions:
  - "{{ overdue | count > 0 }}"

actions:
  - variables:
      battery: "{{ overdue | join(', ') }}"
      message: "{{ battery }}: not full for {{ days | int }} days or more. A full charge lets the cells balance."
  - sequence:
      # On this event Battery Bus runs the automation again if the rest of the sequence fails.
      - event: battery_bus_attempt
        event_data:
          automation: "{{ this.entity_id }}"
      - sequence: !input notify
