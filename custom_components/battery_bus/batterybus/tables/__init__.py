"""What a protocol is made of: fields, layouts, and the survey of a bus."""
