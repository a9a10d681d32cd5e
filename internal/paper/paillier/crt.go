package paillier

import "math/big"

// crt works modulo the powers of p and of q apart, on numbers and exponents of
// half the length (Paillier, §7).
type crt struct {
	p, q          *prime
	plain, cipher garner
}

// prime is one factor's half of the work.
type prime struct {
	p             *big.Int
	order         []byte // p − 1, which the order of all randomness divides
	plain, cipher ring   // modulo p^s and p^(s+1)
	scale         *big.Int
	base          table
}

func newCRT(s int, n, h, p, q *big.Int) *crt {
	c := &crt{p: newPrime(s, n, h, p), q: newPrime(s, n, h, q)}
	c.plain, c.cipher = newGarner(c.p.plain, c.q.plain), newGarner(c.p.cipher, c.q.cipher)
	return c
}

func newPrime(s int, n, h, p *big.Int) *prime {
	order := new(big.Int).Sub(p, one)
	f := &prime{p: p, order: order.Bytes(), plain: newRing(power(p, s)), cipher: newRing(power(p, s+1))}
	f.scale = f.plain.mul(f.log(new(big.Int).Add(n, one)), order)
	f.scale.ModInverse(f.scale, f.plain.m)
	f.base = fixedBase(f.cipher, h, power(n, s), p)
	return f
}

// log returns the p-adic logarithm of u = 1 + z, divided by p. As p divides z,
// the series ends at z − z²/2. For s = 1 it is Paillier's L.
func (f *prime) log(u *big.Int) *big.Int {
	z := new(big.Int).Sub(u, one)
	half := new(big.Int).Add(f.cipher.m, one)
	z = f.cipher.reduce(z.Sub(z, f.cipher.mul(f.cipher.mul(z, z), half.Rsh(half, 1))))
	return z.Quo(z, f.p)
}

func (f *prime) decrypt(c *big.Int) *big.Int {
	return f.plain.mul(f.log(f.cipher.exp(f.cipher.reduce(c), f.order)), f.scale)
}

func (c *crt) decrypt(v *big.Int) *big.Int { return c.plain.join(c.p.decrypt(v), c.q.decrypt(v)) }

// noise is distributed as a public key's. The base's orders modulo p and q have
// only the factor 2 in common, so any two exponents of one parity are the
// residues of a single exponent.
func (c *crt) noise() *big.Int {
	a, b := randomDigits(c.p.p), randomDigits(c.q.p)
	b[0] = b[0]&^1 | a[0]&1
	return c.cipher.join(c.p.base(a), c.q.base(b))
}

// garner finds a number from its residues.
type garner struct {
	p          ring
	q, inverse *big.Int
}

func newGarner(p, q ring) garner { return garner{p, q.m, new(big.Int).ModInverse(q.m, p.m)} }

func (g garner) join(modP, modQ *big.Int) *big.Int {
	v := g.p.mul(new(big.Int).Sub(modP, modQ), g.inverse)
	return v.Add(v.Mul(v, g.q), modQ)
}
