name: A wrong value or another problem
description: The diagnostics file lets us replay what your battery sends.
body:
  - type: textarea
    id: problem
    attributes:
      label: What is wrong?
      description: What Home Assistant shows, and what the battery's own display or app shows at the same moment.
    validations:
      required: true
  - type: input
    id: equipment
    attributes:
      label: Battery, inverter and adapter
      description: Make and model of each, and the protocol selected on the battery.
    validations:
      required: true
  - type: textarea
    id: diagnostics
    attributes:
      label: Diagnostics file
      description: >-
        Settings > Devices & services > Battery Bus > ⋮ > Download diagnostics, then drag the file here.
        Hosts and serial numbers are removed from it. If set-up finds no battery, give its error message
        and attach a capture from `candump -L` or `battery-bus monitor --record`.
    validations:
      required: true
