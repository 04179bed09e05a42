package txn_test

import (
	"flag"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"shoal/test/harness"
)

// python is Debian's, which has the packages.
const python = "/usr/bin/python3"

var forkEvery = flag.String("fork-every", "25", "RQ's workers fork for one job in so many; 1 is RQ's own way, and takes minutes")

// Each program in testdata uses its framework with stock settings, apart from
// the address and -fork-every. A job adds its number to the set done:NAME and
// counts itself in runs:NAME.
func TestFrameworks(t *testing.T) {
	t.Parallel()
	sidekiq, ruby := harness.Require(t, "sidekiq"), harness.Require(t, "ruby")
	const installed = `import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, ["celery", "rq", "django_redis"])))`
	if _, code := harness.Run(t, harness.Require(t, python), "-c", installed); code != 0 {
		harness.Missing(t, "python3-celery, python3-rq or python3-django-redis")
	}
	d := deploy(t, harness.StackOptions{})
	start := func(name, path string, args ...string) *harness.Process {
		process := harness.NewProcess(t, name, path, args...)
		process.Env = []string{"REDIS_URL=redis://" + d.Proxy.Addr + "/0", "PYTHONDONTWRITEBYTECODE=1", "PYTHONPATH=" + testdata(t, ""), "C_FORCE_ROOT=1"}
		process.Start()
		return process
	}
	workers := []*harness.Process{
		start("celery worker", python, "-m", "celery", "-A", "celery_jobs", "worker", "-c", "2", "-Q", "high,default,low,mail"),
		start("first rq worker", python, testdata(t, "rq_jobs.py"), "work", *forkEvery),
		start("second rq worker", python, testdata(t, "rq_jobs.py"), "work", *forkEvery),
		start("sidekiq worker", sidekiq, "-r", testdata(t, "sidekiq_jobs.rb"), "-q", "high", "-q", "default", "-q", "low", "-q", "mail"),
	}
	// These send 100 jobs, then 800 once "resharding" is set, and the rest once "resharded" is.
	programs := []*harness.Process{
		start("celery", python, "-c", "import celery_jobs; celery_jobs.main()"),
		start("rq", python, testdata(t, "rq_jobs.py"), "enqueue"),
		start("sidekiq", ruby, testdata(t, "sidekiq_jobs.rb")),
		start("django", python, testdata(t, "django_cache.py")),
	}
	client, names := d.connect(), []string{"celery", "rq", "sidekiq", "django"}
	awaitJobs := func(name string, count int64) {
		for done := int64(0); done < count; { // only a standstill is a failure
			before := done
			time.Sleep(100 * time.Millisecond) // or the polls would outnumber the jobs' own commands
			harness.Eventually(t, func() error {
				if done = client.Must("SCARD", "done:"+name).Int; done > before {
					return nil
				}
				// More runs than jobs done would show that a write was lost, and not a job.
				return fmt.Errorf("%s stands at %d jobs done, after %s runs", name, done, client.Must("GET", "runs:"+name))
			})
		}
	}
	for _, name := range names {
		awaitJobs(name, 50)
	}
	client.Must("SET", "resharding", 1)
	addShard(d)
	client.Must("SET", "resharded", 1)
	for i, name := range names {
		awaitJobs(name, 1000)
		if code := programs[i].Wait(); code != 0 {
			t.Errorf("%s ended with %d", name, code)
		}
		client.Expect(`"1000"`, "GET", "runs:"+name)
	}
	for _, worker := range workers {
		log := worker.Log()
		if !worker.Running() || strings.Contains(log, "Traceback") || strings.Contains(log, "CommandError") {
			t.Errorf("%s has had trouble", worker.Name)
		}
		worker.Stop()
	}
}

func testdata(t *testing.T, name string) string {
	return filepath.Join(harness.Root(t), "test", "txn", "testdata", name)
}
