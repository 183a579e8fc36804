//! The messages that wait for one subscriber. It gets all of them, or is cut off.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;

use crate::resp::Message;

pub struct Inbox {
    limit: usize,
    queue: Mutex<Queue>,
}

#[derive(Default)]
struct Queue {
    messages: VecDeque<Arc<Message>>,
    size: usize,
    is_cut_off: bool,
    reader: Option<Waker>,
}

impl Inbox {
    pub fn new(limit: usize) -> Self {
        Self { limit, queue: Mutex::default() }
    }

    /// Says whether the subscriber is still keeping up. One message of any size always fits.
    pub fn deliver(&self, message: &Arc<Message>) -> bool {
        let mut queue = self.queue.lock();
        if queue.is_cut_off || queue.size > self.limit {
            drop(queue);
            self.cut_off();
            return false;
        }
        queue.size += size(message);
        queue.messages.push_back(message.clone());
        queue.reader.take().into_iter().for_each(Waker::wake);
        true
    }

    pub fn len(&self) -> usize {
        self.queue.lock().messages.len()
    }

    pub fn cut_off(&self) {
        let old = std::mem::replace(&mut *self.queue.lock(), Queue { is_cut_off: true, ..Queue::default() });
        old.reader.into_iter().for_each(Waker::wake);
    }

    pub fn poll_take(&self, cx: &mut Context<'_>) -> Poll<Option<Arc<Message>>> {
        let mut queue = self.queue.lock();
        let message = queue.messages.pop_front();
        queue.size -= message.as_deref().map_or(0, size);
        if message.is_some() || queue.is_cut_off {
            return Poll::Ready(message);
        }
        queue.messages.shrink_to(64);
        queue.reader = Some(cx.waker().clone());
        Poll::Pending
    }
}

fn size(message: &Message) -> usize {
    size_of::<Message>() + message.channel.len() + message.payload.len()
}
