"""All of Ray: start-up, actors, the pool, capacity and jobs."""
