"""The building blocks with which protocols are declared: fields, layouts and the survey of a bus."""
