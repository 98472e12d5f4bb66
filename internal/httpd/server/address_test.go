package server

import (
	"net"
	"testing"

	"github.com/valyala/fasthttp"
)

func TestClientIsTheLastHopThatIsNoTrustedProxy(t *testing.T) {
	proxies, err := ParseProxies([]string{"10.0.0.0/8", " 2001:db8::1", "::ffff:172.16.0.0/108"})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		peer      string
		forwarded []string
		want      string
	}{
		{"10.0.0.1", nil, "10.0.0.1"},
		{"192.0.2.1", []string{"198.51.100.1"}, "192.0.2.1"},
		{"10.0.0.1", []string{"198.51.100.1, 192.0.2.1"}, "192.0.2.1"},
		{"10.0.0.1", []string{"198.51.100.1, 10.0.0.9", "192.0.2.1,172.16.0.2", "10.0.0.2"}, "192.0.2.1"},
		{"2001:db8::1", []string{"192.0.2.1:4711"}, "192.0.2.1"},
		{"10.0.0.1", []string{"[2001:db8::2]:4711, [2001:db8::1], ::ffff:10.0.0.2"}, "2001:db8::2"},
		{"10.0.0.1", []string{"10.0.0.3, 10.0.0.2"}, "10.0.0.3"},
		{"10.0.0.1", []string{"198.51.100.1, unknown, 10.0.0.2"}, "10.0.0.2"},
		{"10.0.0.1", []string{"198.51.100.1,"}, "10.0.0.1"},
	} {
		var ctx fasthttp.RequestCtx
		ctx.SetRemoteAddr(&net.TCPAddr{IP: net.ParseIP(c.peer)})
		for _, value := range c.forwarded {
			ctx.Request.Header.Add("X-Forwarded-For", value)
		}
		if got := ClientAddress(&ctx).String(); got != c.peer {
			t.Errorf("%v without proxies: got %s", c, got)
		}
		ctx.SetUserValue(proxiesKey{}, &proxies)
		if got := ClientAddress(&ctx).String(); got != c.want {
			t.Errorf("%v: got %s", c, got)
		}
	}
}
