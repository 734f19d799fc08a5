"""The high-voltage protocols, in which batteries answer a query with the frames from 0x4210 up."""
