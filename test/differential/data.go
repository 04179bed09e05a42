package differential

import (
	"fmt"
	"strconv"
	"testing"

	"shoal/internal/resp"
	"shoal/test/harness"
)

// comparedDatabases is how many databases, from 0 up, templates may write to.
const comparedDatabases = 3

// SameData fails the test unless the servers at two addresses hold the same keys,
// values and expiry times in their first three databases.
func SameData(t testing.TB, address, reference string) {
	t.Helper()
	if found := compareAddresses(address, reference); found != nil {
		t.Fatalf("%s against %s: %s", address, reference, found.text)
	}
}

// compareAddresses compares over new connections, which no earlier command has left in an odd state.
func compareAddresses(address, reference string) *mismatch {
	servers, err := connect(address, reference)
	defer servers.close()
	if err != nil {
		return &mismatch{"data", "connecting to read the data: " + err.Error(), true}
	}
	return compareData(servers)
}

// compareReplica waits until a replica has all of its master's writes, and compares the two.
func compareReplica(replica, master string) *mismatch {
	client, err := harness.Dial(master, harness.Timeout)
	if err == nil {
		defer client.Close()
		_, err = client.TryDo("WAIT", 1, 0)
	}
	if err != nil {
		return &mismatch{"replica", "waiting for the replica: " + err.Error(), true}
	}
	found := compareAddresses(replica, master)
	if found != nil {
		found.name, found.text = "replica", "on the replica, "+found.text
	}
	return found
}

// compareData reads every key from both servers and describes the first difference.
func compareData(servers pair) *mismatch {
	check := func(comparer Comparer, args ...string) (resp.Value, *mismatch) {
		got, want, err := servers.exchange([][]string{args})
		if err != nil {
			return resp.Value{}, &mismatch{"data", fmt.Sprintf("reading the final data with %s: %v", quote(args), err), true}
		}
		if Equal(got[0], want[0]) || comparer != nil && comparer(args, got[0], want[0]) {
			return want[0], nil
		}
		return want[0], &mismatch{name: "data", text: "the final data differ: " + describe(args, got[0], want[0])}
	}
	for database := range comparedDatabases {
		if _, found := check(nil, "SELECT", strconv.Itoa(database)); found != nil {
			return found
		}
		keys, found := check(Unordered, "KEYS", "*")
		if found != nil {
			return found
		}
		for _, key := range keys.Strings() {
			kind, found := check(nil, "TYPE", key)
			if found == nil {
				comparer, args := contentOf(kind.Text, key)
				_, found = check(comparer, args...)
			}
			if found == nil {
				_, found = check(Within(float64(harness.Timeout.Milliseconds())), "PEXPIRETIME", key)
			}
			if found != nil {
				return found
			}
		}
	}
	return nil
}

// contentOf returns the command that reads all of a key.
func contentOf(kind, key string) (Comparer, []string) {
	switch kind {
	case "list":
		return nil, []string{"LRANGE", key, "0", "-1"}
	case "set":
		return Unordered, []string{"SMEMBERS", key}
	case "zset":
		return nil, []string{"ZRANGE", key, "0", "-1", "WITHSCORES"}
	case "hash":
		return UnorderedPairs, []string{"HGETALL", key}
	case "stream":
		return comparers["xrange"], []string{"XRANGE", key, "-", "+"}
	}
	return nil, []string{"GET", key}
}
