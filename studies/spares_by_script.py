"""A study as a script: how many spares does a line need as its machines age?"""

import optq


def main() -> None:
    problem = optq.Problem(
        "spares_feedback",
        parameters={"machines": 20, "repairers": 2, "failure_rate": 0.03, "spare_failure_rate": 0},
        variables={"spares": {"min": 0, "max": 15, "integer": True}, "service_rate": (0.2, 3)},
        cost={
            "lost_output": "400 * (machines - mean_operating)",
            "spares": "12 * spares",
            "crew": "repairers * 90 * service_rate ** 2",
        },
        constraints={"full_line": "availability >= 0.99"},
    )
    print(optq.minimize(problem), end="\n\n")
    print(optq.sweep(problem, {"failure_rate": [0.02, 0.03, 0.04, 0.05]}, optimize=True), end="\n\n")
    print(optq.compare(problem, ["pso", "gwo"], runs=10, evaluations=1500, seed=1))


if __name__ == "__main__":
    main()
