"""The flow: prescribed, or one of the Stokes discretisations, behind the interface `Flow`."""
