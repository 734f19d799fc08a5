"""The frames around 0x4210, with which batteries answer a query."""
