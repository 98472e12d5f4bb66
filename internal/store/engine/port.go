package engine

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"time"
)

// portTimeout lets a process that was just killed let go of its port.
const portTimeout = 300 * time.Millisecond

// port returns an engine's port: the remembered one if it is free, else a new
// one. The port stays reserved until the folder is closed.
func (f *folder) port(ctx context.Context, name string) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()

	if port := f.state.Ports[name]; port != 0 {
		if err := waitFor(ctx, portTimeout, func() error { return f.reserve(port) }); err == nil {
			return port, nil
		}
		if ctx.Err() != nil {
			return 0, ctx.Err()
		}
	}
	low, high := portRange(ephemeralPorts())
	var err error
	for range 200 {
		port := low + rand.IntN(high-low+1)
		if err = f.reserve(port); err == nil {
			f.state.Ports[name] = port
			return port, f.save()
		}
	}
	return 0, fmt.Errorf("find a free port from %d to %d: %w", low, high, err)
}

// reserve checks that a TCP port is free, and holds the UDP port of the same
// number. Every Sluice does so, which keeps two of them from choosing one port
// while its engine is still starting, or restarting.
func (f *folder) reserve(port int) error {
	udp, err := net.ListenPacket("udp4", loopbackAddr(port))
	if err != nil {
		return err
	}
	tcp, err := net.Listen("tcp4", loopbackAddr(port))
	if err != nil {
		return errors.Join(err, udp.Close())
	}
	f.held = append(f.held, udp)
	return tcp.Close()
}

// ephemeralPorts is the range the kernel gives to outgoing connections, any of
// which could take such a port while its engine is down.
func ephemeralPorts() (first, last int) {
	if b, err := os.ReadFile("/proc/sys/net/ipv4/ip_local_port_range"); err == nil {
		if _, err := fmt.Sscan(string(b), &first, &last); err == nil {
			return first, last
		}
	}
	return 32768, 65535
}

// portRange picks a range outside the ephemeral one, if that leaves any room.
func portRange(first, last int) (low, high int) {
	const room = 200
	switch {
	case first >= 12000+room:
		return 12000, min(first-1, 29999) // Kubernetes node ports begin at 30000
	case last <= 65535-room:
		return last + 1, 65535
	case first >= 1024+room:
		return 1024, first - 1
	}
	return 12000, 29999
}
