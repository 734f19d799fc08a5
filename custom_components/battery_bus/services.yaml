remember:
  fields:
    automation:
      required: true
      example: "{{ this.entity_id }}"
      selector:
        entity:
          domain: automation
    subject:
      required: true
      selector:
        entity:
          integration: battery_bus
    active:
      selector:
        boolean:
