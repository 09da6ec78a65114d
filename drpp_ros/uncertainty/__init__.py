"""How sure are we? Ambiguity sets, their adaptation, regions and margins."""
