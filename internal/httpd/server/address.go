package server

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"
)

// Proxies are the networks whose X-Forwarded-For header is believed.
type Proxies []netip.Prefix

// ParseProxies reads CIDRs, or single addresses.
func ParseProxies(texts []string) (Proxies, error) {
	var proxies Proxies
	for _, text := range texts {
		text = strings.TrimSpace(text)
		network, err := netip.ParsePrefix(text)
		if address, notOne := netip.ParseAddr(text); notOne == nil {
			network, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			return nil, fmt.Errorf("%q is not a network like 10.0.0.0/8, or an address", text)
		}
		if network.Addr().Is4In6() && network.Bits() >= 96 {
			network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-96)
		}
		proxies = append(proxies, network)
	}
	return proxies, nil
}

func (p Proxies) trust(address netip.Addr) bool {
	return slices.ContainsFunc(p, func(network netip.Prefix) bool { return network.Contains(address) })
}

type proxiesKey struct{}

// ClientAddress is where a request came from. Each proxy appends its peer to
// X-Forwarded-For, so the client is the rightmost address that is not a trusted proxy's.
// Anything to the left of that was written by the client, and is not believed.
func ClientAddress(ctx *fasthttp.RequestCtx) netip.Addr {
	client, _ := netip.AddrFromSlice(ctx.RemoteIP())
	client = client.Unmap()
	proxies, _ := ctx.UserValue(proxiesKey{}).(*Proxies)
	if proxies == nil {
		return client
	}
	for _, header := range slices.Backward(ctx.Request.Header.PeekAll(fasthttp.HeaderXForwardedFor)) {
		for len(header) > 0 {
			comma := bytes.LastIndexByte(header, ',')
			hop := parseHop(string(bytes.TrimSpace(header[comma+1:])))
			if !proxies.trust(client) || !hop.IsValid() {
				return client
			}
			client = hop
			header = header[:max(comma, 0)]
		}
	}
	return client
}

// parseHop allows for the proxies that add a port or brackets.
func parseHop(text string) netip.Addr {
	address, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"))
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text) // a failure leaves it invalid
		address = withPort.Addr()
	}
	return address.Unmap().WithZone("")
}
