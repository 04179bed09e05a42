package cluster

// A change takes effect only once nodes.conf is stored. Nothing that a client is told may run ahead of that.

import (
	"fmt"
	"strings"
	"testing"

	"shoal/test/harness"
)

// expectPipeline sends commands in one packet.
func expectPipeline(client *harness.Client, commands string, replies ...string) {
	client.SendRaw(strings.ReplaceAll(commands, ";", "\r\n") + "\r\n")
	for _, want := range replies {
		client.ExpectNext(want)
	}
}

func TestTheCommandAfterATransactionMeetsItsChanges(t *testing.T) {
	t.Parallel()
	client := startLone(t, harness.Shoal).Connect()
	for range 5 {
		expectPipeline(client, "MULTI;CLUSTER ADDSLOTSRANGE 0 16383;EXEC;GET b", "+OK", "+QUEUED", "[+OK]", "nil")
		expectPipeline(client, "MULTI;CLUSTER DELSLOTS 0;EXEC;GET b", "+OK", "+QUEUED", "[+OK]", "-CLUSTERDOWN The cluster is down")
		expectPipeline(client, "MULTI;CONFIG SET cluster-require-full-coverage no;EXEC;GET b", "+OK", "+QUEUED", "[+OK]", "nil")
		expectPipeline(client, "CONFIG SET cluster-require-full-coverage yes;GET b", "+OK", "-CLUSTERDOWN The cluster is down")
		client.Must("CLUSTER", "FLUSHSLOTS")
	}
}

func TestResetInATransactionDeletesNoLaterWrite(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 1, Replicas: 1})
	replicate(c.Masters[0], "a", "old", 1)
	client := c.Replicas[0][0].Connect()
	expectPipeline(client, "MULTI;CLUSTER RESET;CLUSTER ADDSLOTSRANGE 0 16383;EXEC;DBSIZE;SET b new",
		"+OK", "+QUEUED", "+QUEUED", "[+OK +OK]", "0", "+OK")
	client.Expect(`["b"]`, "KEYS", "*")
}

func TestWhatAReportShowsIsInEffect(t *testing.T) {
	t.Parallel()
	node := startLone(t, harness.Shoal)
	admin, reader := node.Connect(), node.Connect()
	for range 10 {
		admin.Send("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
		harness.Eventually(t, func() error {
			reader.SendRaw("CLUSTER NODES\r\nGET b\r\n")
			table, reply := reader.Receive().Text, reader.Receive()
			if !strings.Contains(table, "0-16383") {
				return fmt.Errorf("the node shows %s", table)
			}
			if reply.Err() != nil {
				t.Fatalf("the node shows every slot as its own, and answers %s", reply)
			}
			return nil
		})
		admin.ExpectNext("+OK")
		admin.Must("CLUSTER", "FLUSHSLOTS")
	}
}
