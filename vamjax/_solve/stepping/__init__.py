"""Steps in time by Diffrax, their control, and their derivatives."""
