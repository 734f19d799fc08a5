"""What can be measured of a battery from its samples. Streaming, in bounded memory, without I/O or clock."""
