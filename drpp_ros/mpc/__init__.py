"""An example MPC for the simulator, which shows how margins are used. It is not for hardware."""
