package sectopk

import (
	"context"
	"slices"

	"blindrank/internal/paper/paillier"
	"blindrank/internal/platform/parallel"
	"blindrank/internal/platform/random"
	"blindrank/internal/twoparty/mpc"
)

// The two servers.
const (
	S1 = mpc.S1
	S2 = mpc.S2
)

// A Session is one server's end of one query. It is not safe for concurrent use.
type Session struct {
	ctx    context.Context
	p      *mpc.Party
	key    *paillier.PublicKey
	secret *paillier.PrivateKey // S2 alone has it

	// The paper's pk′ and sk′, which S1 makes when first needed.
	maskKey    *paillier.PublicKey
	maskSecret *paillier.PrivateKey // S1 alone has it
}

// NewS1 returns the engine's end of a query.
func NewS1(ctx context.Context, p *mpc.Party, key *paillier.PublicKey) *Session {
	return &Session{ctx: ctx, p: p, key: key}
}

// NewS2 returns cryptod's end of a query.
func NewS2(ctx context.Context, p *mpc.Party, secret *paillier.PrivateKey) *Session {
	return &Session{ctx: ctx, p: p, key: &secret.PublicKey, secret: secret}
}

// Err returns the session's failure, if any.
func (s *Session) Err() error { return s.p.Err() }

// each has one server take n independent steps, on all its cores.
func (s *Session) each(who mpc.Role, n int, step func(i int)) {
	s.p.Alone(s.ctx, who, func(ctx context.Context) error { return parallel.For(ctx, n, step) })
}

// once has one server take a step.
func (s *Session) once(who mpc.Role, step func()) { s.each(who, 1, func(int) { step() }) }

// sendAtOnce keeps a message of ciphertexts far below the size of a frame.
const sendAtOnce = 4096

// send fills the peer's cs with from's.
func send[C paillier.Layer](s *Session, from mpc.Role, scheme *paillier.Scheme[C], cs []C) {
	for part := range slices.Chunk(cs, sendAtOnce) {
		switch {
		case s.Err() != nil:
		case s.p.Role() == from:
			s.p.Pass(from, scheme.Encode(nil, part...))
		default:
			message := make([]byte, len(part)*scheme.Size())
			s.p.Pass(from, message)
			s.p.Fail(scheme.Decode(part, message))
		}
	}
}

// permutation returns a secret, uniformly random order.
func permutation(n int) []int { return random.New().Perm(n) }
