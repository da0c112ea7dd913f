"""The search methods: a population proposes schedules for some devices, and a program does the rest."""
