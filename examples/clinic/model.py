"""A walk-in clinic in SimPy: how many nurses, and how far apart to book the doctor's patients?"""

import random

import simpy

SESSION_MINUTES, PATIENTS = 480, 30
NURSE_WAGE, DOCTOR_IDLE_COST, WAITING_COST = 0.6, 3.0, 0.4  # each per minute


def day(x, seed):
    """The cost of the staff, and the mean minutes that a patient waits."""
    nurses, slot_minutes = int(x[0]), x[1]
    # One stream for each purpose: a seed then means the same day under any settings.
    arrivals, triage, visits = (random.Random(f"{seed}-{n}") for n in range(3))
    env = simpy.Environment()
    nurse, doctor = simpy.Resource(env, nurses), simpy.Resource(env, 1)
    waits, doctor_busy = [], 0.0

    def served(resource, minutes):
        arrived = env.now
        with resource.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(minutes)

    def walk_ins():
        while True:
            yield env.timeout(arrivals.expovariate(1 / 4))
            if env.now > SESSION_MINUTES:
                return
            env.process(served(nurse, triage.gammavariate(2, 5)))

    def booked():
        nonlocal doctor_busy
        for patient in range(PATIENTS):
            minutes = visits.lognormvariate(2.4, 0.5)
            doctor_busy += minutes
            last = env.process(served(doctor, minutes))
            yield env.timeout(slot_minutes) if patient < PATIENTS - 1 else last
        return env.now

    env.process(walk_ins())
    doctors_day = env.process(booked())
    env.run()
    idle = doctors_day.value - doctor_busy
    staff = NURSE_WAGE * nurses * SESSION_MINUTES + DOCTOR_IDLE_COST * idle
    return {"staff": staff, "wait": sum(waits) / len(waits), "patients": len(waits)}


def simulate(x, seed):
    """One number, with a price on waiting."""
    outputs = day(x, seed)
    return outputs["staff"] + WAITING_COST * outputs["wait"] * outputs["patients"]
