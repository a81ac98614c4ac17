"""sbatch, squeue and scancel for several clusters, which a real Slurm has only with slurmdbd.

It prints what Slurm 22.05 does. The queue is a JSON file, which a test may edit.
"""

import json
import os
import re
import sys
from pathlib import Path

FIELDS = {"F": "number", "T": "state", "P": "partition", "r": "reason", "o": "script"}
HEADINGS = {"F": "ARRAY_JOB_ID", "T": "STATE", "P": "PARTITION", "r": "REASON", "o": "COMMAND"}


def sbatch(site, options, words):
    named = re.findall(r"--clusters=(\S+)", Path(words[-1]).read_text())
    is_remote = bool(named or "clusters" in options)
    cluster = options.get("clusters") or (site["choice"] if named else "home")
    job = {"number": str(site["next"]), "cluster": cluster, "script": site.get("copy", words[-1])}
    site["jobs"].append({"state": "PENDING", "partition": "main", "reason": "Priority"} | job)
    site["next"] += 1
    print(job["number"] + (f";{cluster}" if is_remote and not site.get("terse") else ""))


def squeue(site, options, words):
    has_header = "noheader" not in options and not site.get("headless")
    for cluster in reached(site, options):
        if has_header:
            print(f"CLUSTER: {cluster}\n" if "clusters" in options else "", end="")
            print(re.sub("%(.)", lambda code: HEADINGS[code[1]], options["format"]))
        jobs = [job for job in site["jobs"] if job["cluster"] == cluster]
        if site.get("federation") and "clusters" not in options:
            others = [job for job in site["jobs"] if job not in jobs]
            hidden = set() if "sibling" in options else {job["number"] for job in jobs}
            jobs += [job for job in others if job["number"] not in hidden]
        for job in jobs:
            print(re.sub("%(.)", lambda code, job=job: job[FIELDS[code[1]]], options["format"]))


def scancel(site, options, words):
    clusters = reached(site, options)
    for job in site["jobs"]:
        is_reached = job["cluster"] in clusters or site.get("federation")
        if is_reached and job["number"] in words and job["state"] != "REVOKED":
            job["state"] = "CANCELLED"


def reached(site, options):
    named = options.get("clusters", "home")
    asked = ["a", "b", "home"] if named == "all" else named.split(",")
    up = [cluster for cluster in asked if cluster in {"a", "b", "home"} - {site.get("down")}]
    return up or sys.exit(f"error: '{named}' can't be reached now")


if __name__ == "__main__":
    command, *arguments = sys.argv[1:]
    file = Path(os.environ["STAND_IN"])
    site = json.loads(file.read_text())
    options = dict(word[2:].partition("=")[::2] for word in arguments if word.startswith("--"))
    globals()[command](site, options, [word for word in arguments if not word.startswith("--")])
    if command != "squeue":
        file.with_suffix(".new").write_text(json.dumps(site))
        file.with_suffix(".new").replace(file)
