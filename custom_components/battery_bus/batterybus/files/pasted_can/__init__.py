"""This package reads CAN frames from text, as tools print it and as people paste it.

`text.TextReader` is the entry point. It tries each line in two ways:

1. As a *fixed form*, which is the exact output of a known tool and can mean only one thing.
   `fixed_forms` reads candump's output, and `csv_rows` the tables of SavvyCAN and python-can.
2. As *free form*, which is any other line that has an ID and bytes. `records` and `source_code` prepare
   the line, `words` splits it, and `free_form` finds the frame through `tool_forms` or `id_search`.

One free-form line often cannot show whether its digits are hex or decimal. Such a line therefore gives a
`RawFrame`, which `spelling` converts once the whole file has been seen.
"""
