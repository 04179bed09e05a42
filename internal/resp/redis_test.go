package resp_test

import (
	"math"
	"math/rand/v2"
	"strconv"
	"testing"

	"shoal/internal/resp"
	"shoal/test/harness"
)

func TestNumbersAgreeWithRedis(t *testing.T) {
	texts := []string{
		"", "0", "-0", "+0", "00", "1", "-1", "+1", "01", " 1", "1 ", "-", "1\x00", "1_0", "0x1_0", "1.", ".5", ".", "1e", "1e3", "1E-3",
		"9223372036854775807", "9223372036854775808", "-9223372036854775808", "-9223372036854775809", "18446744073709551617",
		"inf", "-INF", "+Infinity", "infin", "nan", "-nan", "1e308", "1e309", "5e-324", "1e-400", "0e-400", "0.000", "0x10", "-0X1.8p1",
		"0x", "0xe", "0x0", "0x1p-2000", "0.1", "1e15", "1e16", "1e17", "123456789012345678", "0.0001", "0.00001", "9007199254740993",
	}
	random := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		texts = append(texts, strconv.FormatFloat(math.Float64frombits(random.Uint64()), 'g', -1, 64),
			strconv.FormatFloat(random.NormFloat64()*math.Pow10(random.IntN(25)-6), 'f', random.IntN(4), 64))
	}
	redis := harness.StartRedis(t, "--zset-max-listpack-entries", "0").Connect()
	for _, text := range texts {
		redis.Must("DEL", "integer", "scores")
		want := redis.Do("INCRBY", "integer", text)
		if got, ok := resp.ParseInt([]byte(text)); ok != (want.Err() == nil) || got != want.Int {
			t.Errorf("ParseInt(%q) = %d, %v; Redis says %v", text, got, ok, want)
		}
		want = redis.Do("ZINCRBY", "scores", text, "member")
		got, ok := resp.ParseFloat([]byte(text))
		if printed := string(resp.AppendDouble(nil, got)); ok != (want.Err() == nil) || ok && printed != want.Text {
			t.Errorf("ParseFloat(%q) = %s, %v; Redis says %v", text, printed, ok, want)
		}
	}
}

func TestProtocolErrorsAgreeWithRedis(t *testing.T) {
	redis := harness.StartRedis(t, "--requirepass", "secret")
	for _, input := range []string{
		"*x\r\n", "*2147483648\r\n", "*11\r\n", "*1\r\n$16385\r\n", "*1\r\n$536870913\r\n", "*1\r\n$-1\r\n", "*1\r\n$+1\r\n",
		"*1\r\n+a\r\n", "*1\r\n\r\n", "a\"b\r\n", "'a'b\n",
	} {
		parser := resp.Parser{Limits: &resp.UnauthenticatedLimits}
		_, _, err := parser.Parse([]byte(input), nil)
		if err == nil {
			t.Fatalf("%q was accepted", input)
		}
		got, _ := resp.Decode(resp.AppendError(nil, "ERR "+err.Error()))
		client := redis.Connect()
		client.SendRaw(input)
		client.ExpectNext(got.String())
	}
}
