"""Control variates: functions of the state whose mean is 0, fitted to take most of the noise out of a window."""
