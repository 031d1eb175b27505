"""The transitions as uniformized events that keep states in order, and how a step draws one."""
