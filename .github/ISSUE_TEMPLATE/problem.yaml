name: A wrong value or another problem
description: Report a problem. With your diagnostics file, we can replay what your battery sends.
body:
  - type: textarea
    id: problem
    attributes:
      label: What is wrong?
      description: >-
        Say what Home Assistant shows, and what the battery's own display or app shows at the same moment.
    validations:
      required: true
  - type: input
    id: equipment
    attributes:
      label: Battery, inverter and adapter
      description: Give the make and model of each, and the protocol that is selected on the battery.
    validations:
      required: true
  - type: textarea
    id: diagnostics
    attributes:
      label: Diagnostics file
      description: >-
        Go to Settings > Devices & services > Battery Bus > ⋮ > Download diagnostics, and drag the file here.
        Battery Bus removes host names and serial numbers from the file. If set-up finds no battery, there
        is no such file. In that case, give the error message and attach a recording from `candump -L` or
        `battery-bus monitor --record`.
    validations:
      required: true
  - type: textarea
    id: debug_log
    attributes:
      label: Debug log
      description: >-
        If set-up fails or the connection drops, attach the debug log too. The section "Debug logging" in
        docs/troubleshooting.md says how to get it.
