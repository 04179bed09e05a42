package web

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

var pages = []string{"Overview", "Slots", "Shards", "Resharding", "Proxies", "Diagnosis", "Keys", "Console", "Events", "Backup", "Access"}

// countUnderLoad increments counters through a proxy until the returned function is called, which checks them.
func countUnderLoad(t *testing.T, proxy *harness.Server) (check func()) {
	const counters = 64
	client := proxy.Connect()
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() {
		var err error
		for round := 0; ctx.Err() == nil && err == nil; round++ {
			reply, failure := client.TryDo("INCR", fmt.Sprint("counter:", round%counters))
			if failure != nil || reply.Int != int64(round/counters+1) {
				err = fmt.Errorf("increment %d gave %v, %w", round, reply, failure)
			}
			time.Sleep(2 * time.Millisecond)
		}
		done <- err
	}()
	return func() {
		stop()
		if err := <-done; err != nil {
			t.Error(err)
		}
	}
}

func TestAnOperatorRunsTheClusterFromThePage(t *testing.T) {
	t.Parallel()
	harness.Require(t, "chromium")
	stack := harness.StartStack(t, harness.StackOptions{DashboardArgs: []string{"--admin-password", adminPassword}})
	master, replica := stack.StartSpare(harness.Shoal), stack.StartSpare(harness.Shoal)
	client := stack.Proxy.Connect()
	const keys = 12000
	client.Pipeline(keys, func(i int) []any { return []any{"SET", "key:" + strconv.Itoa(i), strings.Repeat("v", 4000)} })
	client.Must("HSET", "<script>", "<img src=x onerror=alert(1)>", "\xff\x00")
	admin := logIn(t, stack.Dashboard.URL, "admin", adminPassword)

	b := openBrowser(t, stack.Dashboard.URL)
	b.logIn("admin", "wrong password")
	b.sees("The name or the password is wrong.")
	b.expectRefusal(http.StatusUnauthorized)
	b.logIn("admin", adminPassword)
	b.sees("Slots served")

	t.Log("add a shard")
	b.visit("Shards")
	b.press("Add a shard")
	b.fill("Empty nodes", master.Addr+" "+replica.Addr)
	b.runPlan(1)
	b.planIs(1, "done")

	t.Log("preview a rebalance, and steer it under load")
	checkCounters := countUnderLoad(t, stack.Proxy)
	b.press("Rebalance")
	b.press("Preview")
	b.sees("0 → 4,096")
	if plans := get[[]api.Plan](admin, "/plans"); len(plans) != 1 {
		t.Fatalf("after a preview there are %d plans", len(plans))
	}
	b.choose("Speed", "At most 1 MiB/s")
	b.press("Run this plan")
	b.press("Pause")
	b.planIs(2, "paused")
	b.visit("Slots")
	b.sees("slots to move")
	b.visit("Resharding")
	b.choose("Speed", "No speed limit")
	b.press("Resume")
	b.planIs(2, "done")

	t.Log("fail over, and remove the shard")
	b.visit("Shards")
	b.press("Manage " + replica.Addr)
	b.press("Fail over")
	b.runPlan(3)
	b.planIs(3, "done")
	replica.AwaitInfo("role", "master")
	b.press("Remove a shard")
	b.choose("Shard", replica.Addr+" (4,096")
	b.runPlan(4)
	b.planIs(4, "done")
	checkCounters()
	admin.awaitCluster("three shards are left", func(cluster api.Cluster) bool { return len(cluster.Shards) == 3 && cluster.Health == api.HealthOK })
	client.Expect(strconv.Itoa(keys+64+1), "DBSIZE")
	b.visit("Events")
	b.sees("Replica " + replica.Addr + " took over")

	t.Log("users' text stays text")
	b.visit("Keys")
	b.fill("Pattern", "<s*\r")
	b.press("<script>")
	b.sees("<img src=x onerror=alert(1)>")
	b.sees(`\xff\x00`)
	b.until(`!document.querySelector('main script, main img')`)
	b.visit("Slots")
	b.fill("Find a key", "<script>")
	b.sees(fmt.Sprintf("<script> is in slot %d", stack.Masters[0].Must("CLUSTER", "KEYSLOT", "<script>").Int))

	t.Log("a destructive command is asked about")
	b.visit("Console")
	b.fill("Command", "FLUSHALL\r")
	b.sees("deletes every key of every database")
	b.press("Cancel")
	b.fill("Command", "DBSIZE\r")
	b.sees(fmt.Sprint("(integer) ", keys+64+1))

	t.Log("settings, users and backups")
	b.visit("Shards")
	b.press("Manage " + stack.Masters[0].Addr)
	b.press("Settings")
	b.press("Change maxmemory-policy")
	b.fill("Value", "allkeys-lru")
	b.choose("Where", "On every node")
	b.press("Change it now")
	stack.Masters[2].AwaitInfo("maxmemory_policy", "allkeys-lru")
	b.visit("Proxies")
	b.press("Add a user")
	b.fill("Name", "app")
	b.fill("Password", "app secret\r")
	harness.Connect(t, stack.Proxy.Addr).Await("+OK", "AUTH", "app", "app secret")
	b.visit("Backup")
	b.press("Take a backup")
	b.sees("Download")

	t.Log("every page fits a narrow window")
	b.do(chromedp.EmulateViewport(380, 800))
	for _, page := range pages {
		b.visit(page)
		b.until(`document.documentElement.scrollWidth <= innerWidth`)
	}
	b.do(chromedp.ResetViewport())

	t.Log("a read-only account is refused")
	b.press("Add an account")
	b.fill("Name", "viewer")
	b.fill("Password", "only looking\r")
	b.until(`!document.querySelector('dialog')`)
	b.press("Log out")
	b.logIn("viewer", "only looking")
	for _, page := range pages {
		b.visit(page)
	}
	b.visit("Resharding")
	b.press("Move slots")
	b.fill("Slots", "0-16383")
	b.press("Preview")
	b.expectRefusal(http.StatusUnprocessableEntity)
	b.sees("Accept the risk")
	b.fill("Slots", "0,8000,16383\r")
	b.sees("Only an admin may run a plan")
	b.until(controls+`[0].disabled`, "Run this plan")
	b.press("Cancel")
	b.visit("Console")
	b.fill("Command", "DEL <script>\r")
	b.sees("is read-only, and only an admin may run DEL <script>")
	b.expectRefusal(http.StatusForbidden)
	client.Expect("1", "EXISTS", "<script>")
}

func TestAFirstVisitSetsUpTheLogin(t *testing.T) {
	t.Parallel()
	harness.Require(t, "chromium")
	dashboard := harness.StartDashboard(t)
	b := openBrowser(t, dashboard.URL)
	b.sees("Create a cluster")
	for _, page := range pages {
		b.visit(page)
	}
	b.press("Require a login")
	b.fill("Password", adminPassword+"\r")
	b.press("Make a token")
	b.fill("Name", "script\r")
	b.sees("SHOAL_TOKEN=shoal_")
	newCaller(t, dashboard.URL).expect(api.Unauthorized, "GET", "/cluster", nil)
}
