"""Fields that the flow carries without diffusion, behind the interface `Composition`."""
