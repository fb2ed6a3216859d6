"""The controller in real time: connections, the solver's and the emulator's processes, and the intake."""
