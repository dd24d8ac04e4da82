//! A program with a `Pcc` in its loop. The test plays its data plane, and its PCE.

use std::thread;
use std::time::{Duration, Instant};

use headend::{Config, Event, EventKind, LspConfig, LspView, Order, Outcome, Pcc, Ticket};

use crate::support::PATIENCE;

pub struct Host {
    pub pcc: Pcc,
}

pub fn own_lsp(name: &str, path: &str) -> LspConfig {
    let mut lsp = LspConfig::default();
    lsp.name = name.into();
    lsp.endpoint = Some([192, 0, 2, 4].into());
    lsp.path = path.parse().unwrap();
    lsp
}

pub fn config(text: &str) -> Config {
    Config::parse(&format!("dataplane = 'host'\n{text}")).unwrap()
}

impl Host {
    pub fn new(text: &str) -> Self {
        Self { pcc: Pcc::new(config(text)).unwrap() }
    }

    #[track_caller]
    fn run_until<T>(&mut self, mut find: impl FnMut(&mut Pcc) -> Option<T>) -> T {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(found) = find(&mut self.pcc) {
                return found;
            }
            assert!(Instant::now() < deadline, "timed out");
            self.pcc.wait(Some(Duration::from_millis(5))).unwrap();
        }
    }

    /// Runs the loop, and takes no order, while the PCE does something that blocks.
    pub fn during<T: Send>(&mut self, pce: impl FnOnce() -> T + Send) -> T {
        thread::scope(|scope| {
            let pce = scope.spawn(pce);
            self.run_until(|_| pce.is_finished().then_some(()));
            pce.join().unwrap()
        })
    }

    /// The next order but a sweep, which is completed on the way.
    #[track_caller]
    pub fn order(&mut self) -> (Ticket, Order) {
        self.run_until(|pcc| match pcc.poll_order()? {
            (ticket, Order::Sweep) => pcc.complete(ticket, Outcome::Done).map(|()| None).unwrap(),
            order => Some(order),
        })
    }

    #[track_caller]
    pub fn answer(&mut self, outcome: Outcome) -> Order {
        let (ticket, order) = self.order();
        self.pcc.complete(ticket, outcome).unwrap();
        order
    }

    /// Carries out every order until there is no more work, and returns them.
    pub fn settle(&mut self) -> Vec<Order> {
        let mut orders = Vec::new();
        self.run_until(|pcc| {
            while let Some((ticket, order)) = pcc.poll_order() {
                pcc.complete(ticket, Outcome::Done).unwrap();
                orders.push(order);
            }
            (pcc.timeout() != Some(Duration::ZERO)).then_some(())
        });
        orders
    }

    #[track_caller]
    pub fn event(&mut self, kind: EventKind) -> Event {
        self.run_until(|pcc| {
            std::iter::from_fn(|| pcc.poll_event()).find(|event| event.kind == kind)
        })
    }

    #[track_caller]
    pub fn lsp(&self, name: &str) -> LspView {
        self.pcc.lsp(&name.into()).expect("the LSP exists")
    }
}
