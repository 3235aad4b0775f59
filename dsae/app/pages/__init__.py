"""The widgets and plots of the app."""
