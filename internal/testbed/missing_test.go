package testbed

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"sync"
	"testing"
)

// recordedTest notes a fatal failure in place of failing.
type recordedTest struct {
	testing.TB
	failed bool
}

func (r *recordedTest) Fatalf(string, ...any) {
	r.failed = true
	runtime.Goexit()
}

// endsTheTest reports whether use calls Fatalf.
func endsTheTest(t *testing.T, use func(testing.TB)) bool {
	r := &recordedTest{TB: t}
	var running sync.WaitGroup
	running.Go(func() { use(r) })
	running.Wait()
	return r.failed
}

func TestAMetricIsFoundByItsWholeNameOrEndsTheTest(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		fmt.Fprint(w, `# HELP described Has no series.
# TYPE described gauge
waiting 0
waiting_bytes 100
refused{code="busy",status="503"} 1
refused{code="full",status="503"} 2
refused{code="wrong key",status="401"} 4
`)
	}))
	defer server.Close()
	c := Client{URL: server.URL}
	for series, want := range map[string]float64{"waiting": 0, "refused": 7, `refused{code="wrong key"}`: 4, `refused{status="503"}`: 3} {
		if got := c.Metric(t, series); got != want {
			t.Errorf("%s: got %v, want %v", series, got, want)
		}
	}
	for _, series := range []string{"absent", "described", "wait", `refused{code="other"}`, `refused{de="busy"}`} {
		if !endsTheTest(t, func(t testing.TB) { c.Metric(t, series) }) {
			t.Errorf("%s is missing, but the test went on", series)
		}
	}
}

func TestAFieldThatIsNoStringEndsTheTest(t *testing.T) {
	r := Reply{Body: []byte(`{"empty": "", "null": null, "number": 1}`)}
	for name, want := range map[string]bool{"empty": false, "null": true, "number": true, "absent": true} {
		if got := endsTheTest(t, func(t testing.TB) { r.Field(t, name) }); got != want {
			t.Errorf("%s: the test ended: %t, want %t", name, got, want)
		}
	}
}
