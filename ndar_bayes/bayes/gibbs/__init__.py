"""The Gibbs sampler for models that pool nodes or groups."""
