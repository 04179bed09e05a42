package config_test

import (
	"slices"
	"strings"
	"testing"

	"shoal/internal/certificates/certtest"
	"shoal/storage-node/config"
)

func TestMistakesInTLSAndSecretsStopTheStart(t *testing.T) {
	files, directory := certtest.NewAuthority(t).Issue("node"), t.TempDir()
	expand := strings.NewReplacer(
		"PAIR", "--tls-cert-file "+files.Cert+" --tls-key-file "+files.Key, "TRUST", "--tls-ca-cert-file "+files.CA,
		"EMPTY", writeFile(t, directory, "empty", "\n"), "LONG", writeFile(t, directory, "long", strings.Repeat("hunter2", 1000)))
	for args, want := range map[string]string{
		"--tls-port 6380":                                                     "needs tls-cert-file",
		"--tls-port 6380 PAIR":                                                "set tls-auth-clients to no",
		"--tls-port 6379 PAIR TRUST":                                          "both 6379",
		"--tls-port 6380 PAIR TRUST --tls-key-file EMPTY":                     "unencrypted key",
		"--tls-port 6380 PAIR TRUST --tls-protocols TLSv1.1":                  "nothing older",
		"--tls-port 6380 PAIR TRUST --tls-protocols SSLv3":                    `has "SSLv3"`,
		"--tls-replication yes PAIR":                                          "need tls-ca-cert-file",
		"--cluster-enabled yes --tls-cluster yes PAIR TRUST":                  "needs a tls-port",
		"--cluster-enabled yes --tls-replication yes --tls-port 1 PAIR TRUST": "needs tls-cluster",
		"--requirepass-file /no/such/file":                                    "requirepass-file: open /no/such/file",
		"--masterauth-file EMPTY":                                             "is empty",
		"--cluster-secret-file LONG":                                          "more than 4096",
		"--cluster-secret none":                                               `cannot be "none"`,
	} {
		_, err := config.Load(strings.Fields(expand.Replace(args)))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", args, err)
		}
	}
}

func TestTheLastWayOfGivingASecretWins(t *testing.T) {
	directory := t.TempDir()
	file := writeFile(t, directory, "secret", "\ufefffrom a file\r\n")
	t.Setenv("SHOAL_REQUIREPASS_FILE", "secret")
	if s := mustLoad(t, writeFile(t, directory, "redis.conf", "requirepass inline\n"), "--dir", directory); s.RequirePass != "from a file" {
		t.Errorf("the password is %q", s.RequirePass)
	}
	live := config.NewLive(mustLoad(t, "--requirepass", "argument", "--enable-protected-configs", "yes"))
	if got := live.Get().Matching("requirepass*"); !slices.Equal(got, []string{"requirepass", "argument", "requirepass-file", ""}) {
		t.Errorf("CONFIG GET gives %q", got)
	}
	if err := live.Set(true, "requirepass-file", file); err != nil || live.Get().RequirePass != "from a file" {
		t.Errorf("CONFIG SET of the file gives %v", err)
	}
	if err := live.Set(true, "requirepass-file", file+".gone"); err == nil || live.Get().RequirePass != "from a file" {
		t.Errorf("CONFIG SET of a missing file gives %v", err)
	}
	t.Setenv("SHOAL_REQUIREPASS", "variable")
	if _, err := config.Load(nil); err == nil || !strings.Contains(err.Error(), "both set") {
		t.Errorf("two variables give %v", err)
	}
}

func TestVariablesOfOtherSubcommands(t *testing.T) {
	t.Setenv("SHOAL_TIMEOUT", "10s")
	t.Setenv("SHOAL_THREADS", "3")
	if s := mustLoad(t); s.Timeout != 0 || s.Threads != 3 ||
		!slices.Equal(s.Variables, []string{"SHOAL_THREADS"}) || !slices.Equal(s.SkippedVariables, []string{"SHOAL_TIMEOUT"}) {
		t.Errorf("%+v", s)
	}
	t.Setenv("SHOAL_PORT", "tcp://127.0.0.1:6379")
	if _, err := config.Load(nil); err == nil || !strings.Contains(err.Error(), "unset it or give --port") {
		t.Errorf("a variable that is no port gives %v", err)
	}
}
