package twemproxy

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

const sample = `# sessions
alpha:
  listen: 127.0.0.1:22121
  hash: murmur   # not the default
  hash_tag: "{}"
  redis: true
  redis_auth: 0123
  redis_db: 2
  timeout: 400
  preconnect: true
  servers:
   - 127.0.0.1:6380:2 second
   - 127.0.0.1:11211:1
   - ::1:6379:1 one
`

func read(t *testing.T, text, only string) ([]*Pool, error) {
	path := filepath.Join(t.TempDir(), "nutcracker.yml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Read(path, only)
}

func TestFileIsReadHoweverItWasSaved(t *testing.T) {
	want := &Pool{
		Name: "alpha", Listen: "127.0.0.1:22121", Hash: "murmur", HashTag: "{}", Distribution: "ketama",
		Password: "0123", Database: 2, Timeout: 400 * time.Millisecond, FailureLimit: 2, RetryTimeout: 30 * time.Second,
		Servers: []Server{{"[::1]:6379", "one", 1}, {"127.0.0.1:6380", "second", 2}, {"127.0.0.1:11211", "127.0.0.1", 1}},
		Tuning:  []string{"preconnect"},
	}
	for name, text := range map[string]string{
		"plain":           sample,
		"Windows":         "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n"),
		"UTF-16":          "\xff\xfe" + strings.Join(strings.Split(sample, ""), "\x00") + "\x00",
		"document marks":  "---\n" + sample + "---\n",
		"with other pool": sample + "beta:\n  listen: 127.0.0.1:1\n",
	} {
		pools, err := read(t, text, "alpha")
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		want.SignedBytes = pools[0].SignedBytes
		if difference := cmp.Diff([]*Pool{want}, pools); difference != "" {
			t.Errorf("%s: %s", name, difference)
		}
	}
}

func TestErrorsNameWhatIsWrong(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"  redis: true\n", "", `:2: pool "alpha": it is a memcached pool`},
		{"timeout", "time_out", `:9: pool "alpha": key "time_out"`},
		{"400", "0.4s", `"0.4s" is not a whole number`},
		{"murmur", "xxhash", `"xxhash" is not one of crc16,`},
		{`"{}"`, "{}", "put it in quotes"},
		{"6380:2", "6380", `:12: pool "alpha": server "127.0.0.1:6380 second": expected HOST:PORT:WEIGHT`},
		{"6380:2", "6380:0", "the weight"},
		{"127.0.0.1:6380", "/run/redis.sock", `ignores "redis_db"`},
		{"second", "one", "the same name"},
		{"redis_db", "timeout", "given twice"},
		{"  listen: 127.0.0.1:22121\n", "", `no "listen"`},
		{"  timeout", "\ttimeout", "indented with spaces"},
		{sample, sample + sample, `two pools named "alpha"`},
		{sample, "# nothing\n", "has no pools"},
	} {
		if _, err := read(t, strings.Replace(sample, c.old, c.new, 1), ""); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q for %q the error is %v, want %q", c.new, c.old, err, c.want)
		}
	}
}

func TestPlacingAllocatesNothing(t *testing.T) {
	key := []byte("user:{a rather long tag}:name")
	for name := range hashes {
		ring := (&Pool{Hash: name, HashTag: "{}", Distribution: ketama, Servers: []Server{{Name: "a", Weight: 1}}}).Ring(nil)
		if count := testing.AllocsPerRun(100, func() { ring.ServerOf(key) }); count > 0 {
			t.Errorf("%s allocates %v times", name, count)
		}
	}
}
