package mpc

import (
	"context"
	"time"
)

// These let a protocol that is not a circuit share a Party's link, and its
// sticky failure.

// heartbeat is how often a party that works alone shows that it is still there.
const heartbeat = 100 * time.Millisecond

// Fail makes err the Party's failure, unless it has one.
func (p *Party) Fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

// Pass fills the peer's message with from's, which is of the same length.
func (p *Party) Pass(from Role, message []byte) {
	if p.role == from {
		p.send(message)
	} else {
		p.recv(message)
	}
}

// Alone has one party do work of any length while the other waits. Heartbeats
// keep the link from stalling, and end work's context once the peer has gone.
// The peer learns how long the work took.
func (p *Party) Alone(ctx context.Context, who Role, work func(context.Context) error) {
	const working, finished = 0, 1
	if p.role != who {
		state := []byte{working}
		for state[0] == working && p.err == nil {
			p.recv(state)
		}
		return
	}
	if p.err != nil {
		return
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	done := make(chan error)
	go func() { done <- work(ctx) }()
	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	for {
		select {
		case err := <-done:
			p.Fail(err)
			p.send([]byte{finished})
			return
		case <-ticker.C:
			p.send([]byte{working})
			if p.err != nil {
				stop()
			}
		}
	}
}
