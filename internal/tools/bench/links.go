package bench

import (
	"context"
	"fmt"
	"time"

	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/tools/relay"
	"blindrank/internal/tools/stack"
)

// ReferenceLinks returns those of the reference deployment, which has the proxy and
// each server in different hands.
func ReferenceLinks() (links stack.Links) {
	links.Network = cryptodwire.WAN
	links.Client = relay.Shape{Delay: 10 * time.Millisecond, BitsPerSecond: 100e6}
	links.Server = relay.Shape{Delay: 5 * time.Millisecond, BitsPerSecond: 1e9}
	return links
}

func describeLink(shape relay.Shape) string {
	rate := "no cap"
	if shape.BitsPerSecond > 0 {
		rate = fmt.Sprintf("%g Mbit/s", float64(shape.BitsPerSecond)/1e6)
	}
	return fmt.Sprintf("a round trip of %v, %s", 2*shape.Delay, rate)
}

// controls has those of a rig's links. One that goes by no relay stays at zero.
type controls struct {
	client, server, plaintext relay.Control
}

// attach returns a link's shape with a control, if it is to go by a relay.
func (c Config) attach(shape relay.Shape, control *relay.Control) relay.Shape {
	if c.metered || shape != (relay.Shape{}) {
		shape.Control = control
	}
	return shape
}

// traffic is the bytes that have crossed the links, with TLS's own.
type traffic struct{ fromProxy, toProxy, servers int64 }

func (c *controls) traffic() traffic {
	return traffic{c.client.Sent.Load(), c.client.Returned.Load(), c.server.Sent.Load() + c.server.Returned.Load()}
}

// liftLimits takes the delay and the cap off every link, until restore is called.
func (c *controls) liftLimits() (restore func()) {
	set := func(lifted bool) {
		for _, control := range []*relay.Control{&c.client, &c.server, &c.plaintext} {
			control.Lifted.Store(lifted)
		}
	}
	before := c.client.Lifted.Load()
	set(true)
	return func() { set(before) }
}

// prepare does work that is not the subject of a measurement, such as a load, at full
// speed. It then waits for the servers to finish what they do in the background.
func (c *controls) prepare(ctx context.Context, work func() error) error {
	defer c.liftLimits()()
	if err := work(); err != nil {
		return err
	}
	const interval, quietBytes = 250 * time.Millisecond, 16 << 10
	for {
		before := c.traffic().servers
		if before == 0 { // nothing has crossed, or nothing counts it
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(interval):
		}
		if c.traffic().servers-before < quietBytes {
			return nil
		}
	}
}
