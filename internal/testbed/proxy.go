package testbed

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	toxiproxy "github.com/Shopify/toxiproxy/v2"
	"github.com/rs/zerolog"
)

// Proxy stands in a connection, to cut, stall or slow it.
type Proxy struct {
	// URL is the upstream's, with the proxy's address.
	URL   string
	proxy *toxiproxy.Proxy
}

// NewProxy starts a Proxy that ends with the test.
func NewProxy(t testing.TB, upstream string) *Proxy {
	t.Helper()
	zerolog.SetGlobalLevel(zerolog.Disabled)
	u, err := url.Parse(upstream)
	Must(t, err)
	server := toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop())
	p := &Proxy{proxy: toxiproxy.NewProxy(server, u.Scheme, FreeAddr(), u.Host)}
	Must(t, p.proxy.Start())
	t.Cleanup(p.Cut)
	u.Host = p.proxy.Listen
	p.URL = u.String()
	return p
}

// Cut closes every connection, and refuses new ones until Heal.
func (p *Proxy) Cut() { p.proxy.Stop() }

// Stall swallows what is sent in one direction, "upstream" or "downstream".
// Heal then closes the connections, as they have lost bytes.
func (p *Proxy) Stall(t testing.TB, direction string) {
	t.Helper()
	p.addToxic(t, "timeout", direction, `"timeout": 0`)
}

// Delay holds back what is sent in one direction.
func (p *Proxy) Delay(t testing.TB, direction string, millis int) {
	t.Helper()
	p.addToxic(t, "latency", direction, fmt.Sprintf(`"latency": %d`, millis))
}

// Throttle limits the rate in one direction.
func (p *Proxy) Throttle(t testing.TB, direction string, kilobytesPerSecond int) {
	t.Helper()
	p.addToxic(t, "bandwidth", direction, fmt.Sprintf(`"rate": %d`, kilobytesPerSecond))
}

func (p *Proxy) addToxic(t testing.TB, kind, direction, attributes string) {
	t.Helper()
	toxic := fmt.Sprintf(`{"type": %q, "stream": %q, "attributes": {%s}}`, kind, direction, attributes)
	_, err := p.proxy.Toxics.AddToxicJson(strings.NewReader(toxic))
	Must(t, err)
}

// Heal undoes Cut, Stall, Delay and Throttle.
func (p *Proxy) Heal(t testing.TB) {
	t.Helper()
	p.proxy.Toxics.ResetToxics(t.Context())
	if !p.proxy.Enabled {
		Must(t, p.proxy.Start())
	}
}
